"""A table arrives whole, or both of its ends fail."""

import os
import random
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pipegen
import pyarrow as pa
import pytest

KILLS = int(os.environ.get("PIPEGEN_TEST_KILLS", "40")) // 5
ROWS = 20_000
TABLE = pa.table({"k": range(ROWS), "word": pa.array(map(str, range(ROWS))).dictionary_encode()})

WRITER = """
import itertools, pipegen, pyarrow as pa, sys
batch = pa.record_batch({"k": range(5000)})
print(flush=True)
pipegen.write(sys.argv[1], pa.RecordBatchReader.from_batches(batch.schema, itertools.repeat(batch)))
"""


@pytest.mark.parametrize("seed", range(KILLS))
def test_a_killed_end_fails_the_other(seed, command):
    rng = random.Random(seed)
    name = f"db://killed-{seed}?timeout=5&transport={rng.choice(['shm', 'socket'])}"
    quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    ends = [subprocess.Popen([sys.executable, "-c", WRITER, name], **quiet)]
    ends[0].stdout.readline()
    ends.append(subprocess.Popen([command, "recv", name, "/dev/null", "--as", "arrow"], **quiet))
    time.sleep(0.05 + rng.random() / 5)
    ends.pop(rng.randrange(2)).kill()
    assert ends[0].wait(30) == 1


def stand_between(listening, damage):
    """Takes the place of an importer's socket, and lets `damage` change the bytes on their way to it."""
    moved = listening.rename(listening.with_name("moved"))
    with socket.socket(socket.AF_UNIX) as listener, socket.socket(socket.AF_UNIX) as importer:
        listener.bind(str(listening))
        listener.listen()
        yield
        exporter = listener.accept()[0]
        importer.connect(str(moved))

        def relay(source, target, change):
            passed = 0
            with suppress(OSError):
                while data := source.recv(65536):
                    target.sendall(change(bytearray(data), passed))
                    passed += len(data)
            with suppress(OSError):
                target.shutdown(socket.SHUT_RDWR)

        with exporter, ThreadPoolExecutor() as pool:
            pool.submit(relay, importer, exporter, lambda data, _: data)
            relay(exporter, importer, damage)
    moved.unlink()


@pytest.mark.parametrize("seed", range(KILLS * 2))
def test_a_flipped_bit_or_a_lost_byte_fails_both_ends(seed):
    rng, folder = random.Random(seed), Path(os.environ["PIPEGEN_DIRECTORY"])
    name, place = f"db://damaged-{seed}?timeout=20&idle=2&transport=socket", rng.randrange(300, TABLE.nbytes)

    def damage(data, passed):
        if passed <= place < passed + len(data):
            data[place - passed] ^= 1 << rng.randrange(8)
            if seed % 4 == 0:
                del data[place - passed]
        return data

    earlier = set(folder.glob("*.sock"))
    with ThreadPoolExecutor() as pool:
        read = pool.submit(lambda: pa.table(pipegen.read(name)))
        while not (new := set(folder.glob("*.sock")) - earlier):
            time.sleep(0.01)
        relay = stand_between(new.pop(), damage)
        next(relay)
        relayed = pool.submit(list, relay)
        with pytest.raises(pipegen.TransferError):
            pipegen.write(name, TABLE)
    relayed.result()
    assert isinstance(read.exception(), OSError)
