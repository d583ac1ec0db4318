"""Nodes that die, and coordinators that are stopped."""

import re
import signal
import socket
import subprocess
import threading
import time
from contextlib import suppress

import pytest
from harness import PIPEGEN, write

QUERY = """select count(*), sum(n) from (
    select b.v, count(*) n from (select v, count(*) c from t group by v) a join t b on a.v + a.c = b.w group by 1)"""


class Tripwire:
    """Stands before a server, and crashes it when a statement with `mark` passes."""

    def __init__(self, server):
        self.server, self.mark, self.listener = server, None, socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        threading.Thread(target=self.serve, daemon=True).start()

    def serve(self):
        while True:
            client = self.listener.accept()[0]
            try:
                server = socket.create_connection(("127.0.0.1", self.server.port))
            except OSError:
                client.close()
                continue
            for ends in ((client, server), (server, client)):
                ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self.carry, args=ends, daemon=True).start()

    def carry(self, source, target):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if self.mark and self.mark in data:
                    self.mark = None
                    self.server.control("stop")
                target.sendall(data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)


def loaded(cluster, copies):
    nodes = cluster(3, {"t": 'hash = "k"'}, copies=copies)
    nodes.load("t", write("t.csv", "k,v,w\n" + "".join(f"{k},{k % 30000},{k * 7 % 20011}\n" for k in range(70_000))))
    return nodes


def killing(q, nodes, victim, step, *flags):
    """Runs the query with its explanation, and the victim dies as it gets to a sub-plan."""
    wire, urls = Tripwire(nodes.servers[victim]), list(nodes.urls)
    wire.mark, urls[victim] = f"/* sub-plan {step} */".encode(), wire.server.url(nodes.database, wire.port)
    done = q.run(QUERY, nodes.flag_for(urls), "--explain", "--to=out.csv", *flags)
    if wire.mark is None:
        wire.server.control("start")
    return done, wire


@pytest.mark.parametrize("flags", [[], ["--robust"]])
def test_a_node_dies_at_each_sub_plan(q, cluster, flags):
    nodes = loaded(cluster, 2)
    expected, steps = q(QUERY, "--table=t=t.csv"), q.explain(QUERY, nodes.flag, *flags).count("Sub-plan")
    assert steps >= 4
    for step in range(1, steps + 1):
        done, wire = killing(q, nodes, 0, step, *flags)
        assert (done.returncode, wire.mark) == (0, None) and q("from 'out.csv'") == expected, done.stderr
        again = [int(count) for count in re.findall(r"(\d+) run again", done.stdout.decode())]
        print(f"A death at sub-plan {step} with {flags}: tasks run again {again}")
        # Only the dead node's own tasks run again, and with a second copy of each result only the one that it was at.
        assert again[step - 1] >= 1 and sum(again[: step - 1]) <= (0 if flags else step - 1) and not any(again[step:])
    q(QUERY, nodes.flag)
    assert nodes.stored("scratch") == 0


def test_with_one_copy_the_error_names_the_node_and_the_partition(q, cluster):
    done, wire = killing(q, loaded(cluster, 1), 1, 1)
    assert done.returncode == 1 and re.search(f"partition 2 of t .* 127.0.0.1:{wire.port}/", done.stderr.decode())


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_coordinator_leaves_nothing(q, cluster, ending):
    nodes = loaded(cluster, 1)
    nodes.sql("create function slow(n bigint) returns bigint as 'select pg_sleep(600); select n' language sql")
    query = subprocess.Popen([PIPEGEN, "query", QUERY.replace("sum(n)", "sum(slow(n))"), nodes.flag])

    def sleepers():
        return sum(map(int, nodes.sql("select count(*) from pg_stat_activity where wait_event = 'PgSleep'")))

    while not sleepers() and query.poll() is None:
        time.sleep(0.05)
    assert nodes.stored("scratch") > 0
    query.send_signal(ending)
    assert query.wait() == (130 if ending == signal.SIGINT else -ending)
    while sleepers() and ending == signal.SIGKILL:
        time.sleep(0.05)
    if ending == signal.SIGKILL:
        q(QUERY, nodes.flag)
    assert (sleepers(), nodes.stored("scratch")) == (0, 0)
