"""A URL connects or fails as it does for psql, or is refused as unsupported."""

import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from harness import PIPEGEN
from servers import Server, as_owner, programs, release, servers

ASKED = """select inet_server_port(), ssl, current_user, current_setting('timezone')
    from pg_stat_ssl where pid = pg_backend_pid()"""


def certify(folder, name, subject, *extensions, signer=None):
    words = ["openssl", "req", "-x509", "-nodes", "-newkey", "rsa:2048", "-subj", f"/CN={subject}"]
    words += ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.crt"]
    words += ["-CA", folder / f"{signer}.crt", "-CAkey", folder / f"{signer}.key"] if signer else []
    extensions += ("basicConstraints=CA:false",) * bool(signer)
    subprocess.run(
        [*words, *(word for own in extensions for word in ("-addext", own))], check=True, capture_output=True
    )


def serve_tls(server, folder, name):
    data = server.folder / "data"
    for source, target in {f"{name}.crt": "server.crt", f"{name}.key": "server.key", "root.crt": "root.crt"}.items():
        shutil.copy(folder / source, data / target)
        os.chown(data / target, data.stat().st_uid, -1)
    server.sql("alter system set ssl = on; alter system set ssl_ca_file = 'root.crt'; select pg_reload_conf()")
    while server.sql("show ssl") != "on":
        time.sleep(0.05)


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """A server with a signed certificate, one with its own, one with none, and a standby of that."""
    folder = tmp_path_factory.mktemp("certificates")
    certify(folder, "root", "root")
    certify(folder, "wrong", "root")
    certify(folder, "signed", "other", "subjectAltName=DNS:localhost", signer="root")
    certify(folder, "own", "localhost")
    certify(folder, "client", "holder", signer="root")
    with servers(4) as [signed, own, plain, standby]:
        rules = "hostssl all holder all cert\nhostssl all secure all trust\nhostnossl all secure all reject\n"
        rules += "hostnossl all open all trust\nhostssl all open all reject\n"
        for server in (signed, own, plain):
            server.sql("create user holder; create user secure; create user open; create user u password 'p:@ +/'")
            access = server.folder / "data/pg_hba.conf"
            access.write_text(rules + access.read_text())
        serve_tls(signed, folder, "signed")
        serve_tls(own, folder, "own")
        plain.sql(f"alter system set unix_socket_directories = '{plain.folder}'")
        plain.control("restart")
        make_standby(standby, plain)
        ports = {"SIGNED": signed.port, "OWN": own.port, "PLAIN": plain.port, "STANDBY": standby.port}
        yield ports | {"SOCKETS": plain.folder, "FILES": folder}


def make_standby(standby: Server, primary: Server):
    standby.control("stop")
    shutil.rmtree(standby.folder / "data")
    as_owner("pg_basebackup", "-R", "-c", "fast", "-d", primary.url(), "-D", standby.folder / "data")
    with (standby.folder / "data/postgresql.auto.conf").open("a") as file:
        file.write(f"port={standby.port}\nunix_socket_directories=''\n")
    standby.control("start")


LOGIN = "u:p%3A%40%20+%2F@"
ROOT, WRONG = "sslrootcert=FILES/root.crt", "sslrootcert=FILES/wrong.crt"
PASSWORD = {"PGPASSWORD": "p:@ +/"}

#: What follows `postgres://`, then variables and files in the home folder.
CASES = [
    *[
        (f"{LOGIN}localhost:{server}/postgres?sslmode={mode}{root}", {})
        for server in ("SIGNED", "OWN", "PLAIN")
        for mode in ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")
        for root in ("", f"&{ROOT}", f"&{WRONG}", "&sslrootcert=FILES/own.crt")
    ],
    (f"{LOGIN}127.0.0.1:SIGNED/postgres?sslmode=verify-full&{ROOT}", {}),
    (f"{LOGIN}127.0.0.1:SIGNED/postgres?sslmode=verify-ca&{ROOT}", {}),
    (f"{LOGIN}other:SIGNED/postgres?hostaddr=127.0.0.1&sslmode=verify-full&{ROOT}", {}),
    (f"{LOGIN}localhost:SIGNED/postgres?hostaddr=127.0.0.1&sslmode=verify-full&{ROOT}", {}),
    (f"{LOGIN}localhost:SIGNED/postgres?sslmode=verify-ca&{WRONG}", {"SSL_CERT_FILE": "FILES/root.crt"}),
    (f"{LOGIN}localhost:SIGNED/postgres?sslmode=verify-full", {"SSL_CERT_FILE": "FILES/root.crt"}),
    (f"{LOGIN}localhost:SIGNED/postgres?sslmode=verify-full", {".postgresql/root.crt": "<root.crt"}),
    (f"{LOGIN}localhost:SIGNED/postgres?ssl=true", {".postgresql/root.crt": "<wrong.crt"}),
    (f"{LOGIN}localhost:SIGNED/postgres?sslmode=require&sslrootcert=FILES/missing", {}),
    (f"{LOGIN}localhost:SIGNED/postgres?sslmode=require&ssl_max_protocol_version=TLSv1.2", {}),
    *[(f"{LOGIN}localhost:SIGNED/postgres", {"PGSSLMODE": mode}) for mode in ("requier", "REQUIRE", "", "disable")],
    *[
        (f"{user}localhost:{server}/postgres?channel_binding=require", {})
        for user, server in ((LOGIN, "SIGNED"), (LOGIN, "PLAIN"), ("secure@", "SIGNED"))
    ],
    *[
        (f"{user}@localhost:SIGNED/postgres?sslmode={mode}", {})
        for user in ("secure", "open")
        for mode in ("disable", "allow", "prefer", "require")
    ],
    ("holder@localhost:SIGNED/postgres?sslcert=FILES/client.crt&sslkey=FILES/client.key", {}),
    ("holder@localhost:SIGNED/postgres", {}),
    (f"{LOGIN}/postgres?host=SOCKETS&port=PLAIN&sslmode=require", {}),
    ("/postgres", {"PGHOST": "SOCKETS", "PGPORT": "PLAIN", "PGUSER": "u"} | PASSWORD),
    ("", {"PGHOST": "localhost", "PGPORT": "PLAIN", "PGUSER": "u", "PGDATABASE": "postgres"} | PASSWORD),
    (f"{LOGIN}localhost:PLAIN", {}),
    ("u:wrong@localhost:PLAIN/postgres", PASSWORD),
    ("u@localhost:PLAIN/postgres", {".pgpass": "# mine\n*:1:*:u:wrong\nlocalhost:*:postgres:u:p\\:@ +/\n"}),
    ("u@127.0.0.1:PLAIN/postgres", {".pgpass": "localhost:*:*:u:p\\:@ +/\n"}),
    (
        "?service=s",
        {".pg_service.conf": "[r]\nport=1\n[s]\nhost=localhost\nport=OWN\nuser=u\ndbname=postgres"} | PASSWORD,
    ),
    (f"{LOGIN}localhost/postgres", {".pg_service.conf": "[s]\nport=OWN\nhost=x", "PGSERVICE": "s", "PGPORT": "1"}),
    (f"{LOGIN}localhost:PLAIN/postgres?service=missing", {}),
    (f"{LOGIN}localhost:1,localhost:OWN,localhost:PLAIN/postgres", {}),
    (f"{LOGIN}/postgres?host=localhost,localhost&port=1,2,3", {}),
    ("open@localhost:SIGNED,localhost:PLAIN/postgres?sslmode=require", {}),
    *[
        (f"{LOGIN}{hosts}/postgres?target_session_attrs={kind}", {})
        for hosts in ("localhost:STANDBY,localhost:PLAIN", "localhost:PLAIN,localhost:STANDBY", "localhost:PLAIN")
        for kind in ("any", "read-write", "read-only", "primary", "standby", "prefer-standby", "other")
    ],
    (f"{LOGIN}localhost:PLAIN/postgres?options=-c%20timezone%3DAsia/Tokyo", {}),
    (f"{LOGIN}localhost:PLAIN/postgres", {"PGTZ": "Asia/Tokyo"}),
    (f"{LOGIN}localhost:PLAIN/postgres?keepalives_idle=5&connect_timeout=0&application_name=mine", {}),
    *[
        (f"{LOGIN}localhost:PLAIN/postgres?{bad}", {})
        for bad in ("sslmdoe=require", "connect_timeout=soon", "port", "user=%zz")
    ],
    (f"{LOGIN}localhost:PLAIN/postgres?gssencmode=require", {}),
]
UNSUPPORTED = [
    (f"{LOGIN}localhost:SIGNED/postgres?sslcrl=FILES/none", {}),
    (f"{LOGIN}localhost:SIGNED/postgres", {"PGREQUIREPEER": "postgres"}),
    (f"{LOGIN}localhost:SIGNED/postgres", {"PGCLIENTENCODING": "LATIN1"}),
]


def attempts(world, home, case):
    """What psql and we get, or None for a failure, and our message."""

    def filled(text):
        for name, value in world.items():
            text = text.replace(name, str(value))
        return text

    url, variables = "postgres://" + filled(case[0]), {"HOME": str(home), "PATH": os.environ["PATH"]}
    for name, value in case[1].items():
        if name.startswith("."):
            (home / name).parent.mkdir(parents=True, exist_ok=True)
            (home / name).write_text((world["FILES"] / value[1:]).read_text() if value[0] == "<" else filled(value))
            (home / name).chmod(0o600)
        else:
            variables[name] = filled(value)
    source = f"--table=t={url}{'&' if '?' in url else '?'}query={ASKED}"
    # That of release 14 does not take its home folder from HOME.
    psql = programs() / "psql" if release() > 14 else "psql"
    commands = [psql, "-XAtwF,", url, "-c", ASKED], [PIPEGEN, "query", "--no-store", "from t", source]
    theirs, ours = (subprocess.run(words, env=variables, capture_output=True, text=True) for words in commands)
    assert ours.returncode in (0, 1, 2) and "p:@" not in ours.stderr, ours.stderr
    our_row = ours.stdout.partition("\n")[2].replace("true", "t").replace("false", "f")
    return theirs.stdout or None, our_row or None, ours.stderr


def test_each_url_connects_or_fails_as_for_psql(world, tmp_path):
    results = [(case, *attempts(world, tmp_path / str(place), case)) for place, case in enumerate(CASES)]
    assert [result for result in results if result[1] != result[2]] == []
    assert len(CASES) / 3 < sum(result[1] is None for result in results) < len(CASES) * 2 / 3


@pytest.mark.parametrize("case", UNSUPPORTED)
def test_what_is_not_supported_is_refused(world, tmp_path, case):
    _, ours, message = attempts(world, tmp_path, case)
    assert ours is None and "not supported" in message


def test_a_link_between_nodes_has_the_given_root(q, world):
    with servers(2) as pair:
        for server in pair:
            serve_tls(server, world["FILES"], "signed")
            server.sql("create table t as select 1 k")
        root = shutil.copy(world["FILES"] / "root.crt", pair[0].folder)
        pair[0].folder.chmod(0o755)
        urls = [f"{server.url()}?sslmode=verify-ca&sslrootcert={root}&channel_binding=require" for server in pair]
        Path("s.toml").write_text(f"nodes = {urls}\n[tables.t]\nhash = 'k'")
        assert q("select count(*) from t", "--shards=s.toml") == [(2,)]
