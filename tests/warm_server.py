"""Runs Python commands in forks of a process that has already imported parev, which takes a second on each rank.

    python warm_server.py SOCKET

It serves `warm_client.py` until its standard input closes. MPI and PETSc start only in the forks.
"""

import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import sys
import time
from pathlib import Path

import parev
import parev.stopwatch

# None of these may start MPI.
MODULES = "parev.cli.check parev.cli.solve parev.simulation.run parev.studies.study scipy.sparse.csgraph"


def warm_up():
    for name in MODULES.split():
        importlib.import_module(name)
    parev.load_case(Path(parev.__file__).parent / "examples" / "aquifer.toml")  # builds the schema and the units
    assert not {"mpi4py.MPI", "petsc4py.PETSc"} & set(sys.modules), "a process that has started MPI cannot be forked"
    gc.freeze()


def next_client(path):
    """Fork for each client, and return its connection in that fork."""
    signal.signal(signal.SIGCHLD, lambda *_: reap())
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(path)
        listener.listen()
        print("ready", flush=True)
        while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
            connection = listener.accept()[0]
            if not os.fork():
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                return connection
            connection.close()
    sys.exit()


def reap():
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        pass


def fork_and_report(connection):
    """Return in a fork. The parent tells the client how that fork ended, or kills it if the client ends first."""
    ended, running = os.pipe()
    child = os.fork()
    if not child:
        os.close(ended)
        return
    os.close(running)
    if ended not in select.select([ended, connection], [], [])[0]:
        os.kill(child, signal.SIGKILL)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    try:
        connection.sendall(bytes([status if status >= 0 else 128 - status]))
    finally:
        os._exit(0)


def become(request, descriptors):
    """Take on the client's folder, environment, standard streams and link to the launcher."""
    for number, descriptor in enumerate(descriptors[:3]):
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.environ.clear()
    os.environ.update(request["environment"])
    if descriptors[3:]:
        os.environ["PMI_FD"] = str(descriptors[3])
    os.chdir(request["folder"])
    parev.stopwatch._IMPORTED = time.perf_counter()  # the walltime counts from here


def run(flag, program, *arguments):
    """Do what `python -m MODULE ...` or `python -c CODE ...` does."""
    sys.argv = [flag, *arguments]
    sys.path[0] = str(Path.cwd())
    if flag == "-m":
        runpy.run_module(program, run_name="__main__", alter_sys=True)
    else:
        exec(program, {"__name__": "__main__"})


if __name__ == "__main__":
    warm_up()
    with next_client(sys.argv[1]) as connection:
        descriptors = socket.recv_fds(connection, 1, 4)[1]
        with connection.makefile() as lines:
            request = json.loads(lines.readline())
        fork_and_report(connection)
    become(request, descriptors)
    run(*request["arguments"])
