"""PostgreSQL servers on this host, for the tests, the benchmark and `scripts/shards`."""

import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def programs() -> Path:
    """`PIPEGEN_TEST_POSTGRES` names the folder of another release's."""
    return Path(os.environ.get("PIPEGEN_TEST_POSTGRES") or max(Path("/usr/lib/postgresql").glob("*/bin")))


def release() -> int:
    version = subprocess.check_output([programs() / "postgres", "--version"], text=True)
    return int(version.split()[2].split(".")[0])


def as_owner(program: str, *words: str | Path) -> None:
    """PostgreSQL refuses to run as root."""
    command = [programs() / program, *words]
    user = "postgres" if os.geteuid() == 0 else None
    # A link to another server looks for certificates in the home folder, and fails on one that it may not read.
    variables = os.environ | {"HOME": "/"}
    subprocess.run(command, user=user, cwd="/", env=variables, stdout=subprocess.DEVNULL, check=True)


class Server:
    """It listens on a free port of the loopback address, and wants a password."""

    def __init__(self, settings: str = "") -> None:
        self.folder, self.password = Path(tempfile.mkdtemp(prefix="pipegen-node-")), secrets.token_hex(8)
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        (self.folder / "password").write_text(self.password)
        if os.geteuid() == 0:
            shutil.chown(self.folder, "postgres")
        access = ["-U", "app", "-A", "scram-sha-256", "--pwfile", str(self.folder / "password")]
        as_owner("initdb", "--no-sync", "-E", "UTF8", "--locale=C.UTF-8", *access, self.folder / "data")
        with (self.folder / "data/postgresql.conf").open("a") as file:
            file.write(
                f"port={self.port}\nlisten_addresses='127.0.0.1'\nunix_socket_directories=''\nfsync=off\n{settings}\n"
            )
        self.control("start")

    def url(self, database: str = "postgres", port: int = 0) -> str:
        return f"postgres://app:{self.password}@127.0.0.1:{port or self.port}/{database}"

    def control(self, action: str) -> None:
        """`stop` is a crash."""
        as_owner("pg_ctl", "-D", self.folder / "data", "-l", self.folder / "log", "-m", "immediate", action)

    def sql(self, text: str, database: str = "postgres") -> str:
        command = [str(programs() / "psql"), "-XqAt", "-v", "ON_ERROR_STOP=1", self.url(database)]
        return subprocess.check_output(command, input=text, text=True).strip()


@contextmanager
def servers(count: int, settings: str = "") -> Iterator[list[Server]]:
    started: list[Server] = []
    try:
        started.extend(Server(settings) for _ in range(count))
        yield started
    finally:
        for server in started:
            if (server.folder / "data/postmaster.pid").exists():
                server.control("stop")
            shutil.rmtree(server.folder)


def shard_file(path: Path, urls: list[str], tables: dict[str, str], copies: int = 1) -> str:
    """`tables` has each one's rule."""
    rules = "".join(f"[tables.{name}]\n{rule}\n" for name, rule in tables.items())
    path.write_text(f"nodes = {json.dumps(urls)}\ncopies = {copies}\n{rules}")
    return str(path)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    if Path(sys.argv[2]).exists():
        sys.exit(f"{sys.argv[2]} exists. Name another file.")
    with servers(int(sys.argv[1])) as nodes:
        shard_file(Path(sys.argv[2]), [node.url() for node in nodes], {"orders": 'hash = "id"'})
        print(f"{sys.argv[2]} names the nodes. Ctrl-C stops them and deletes their data.", flush=True)
        signal.signal(signal.SIGINT, lambda *_: sys.exit())
        signal.pause()
