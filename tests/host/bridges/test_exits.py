"""How a program of several processes ended: broken hosts, and good ones beside them, on each front end."""

import pickle
import subprocess
import sys

import pytest

from hosts import built, has_nodes
from support import PATIENCE

pytestmark = has_nodes

HOST = r"""
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Each argument is a step. */
int main(int count, char **steps)
{
    sigset_t term;
    sigemptyset(&term), sigaddset(&term, SIGTERM);
    for (char *step; (step = *++steps);) {
        if (!strcmp(step, "worker") && !fork())
            raise(SIGSEGV);
        if (!strcmp(step, "wait"))
            wait(NULL);
        if (!strcmp(step, "see"))
            waitid(P_ALL, 0, &(siginfo_t){0}, WEXITED | WNOWAIT);
        if (!strcmp(step, "system"))
            system("kill -BUS $$");
        if (!strcmp(step, "detach") && (daemon(1, 0) || usleep(100000)))
            return 9;
        if (!strcmp(step, "serve")) {
            sigprocmask(SIG_BLOCK, &term, NULL);
            close(creat("ready", 0600));
            sigwaitinfo(&term, NULL);
            usleep(1000);
            puts("shutting down"), fflush(stdout);
        }
        if (!strcmp(step, "abort"))
            abort();
        if (!strcmp(step, "hang"))
            pause();
        if (atoi(step))
            return atoi(step);
    }
}
"""
# A process of its own, which adopts orphans as `dlpemu run` does. On the wall clock, the host's being ready ends it.
RUNNER = """
import os, pickle, sys, threading, time
from contextlib import closing
from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.server.background import serve_in_background
from dlpemu.host.bridges import processes, programs
from dlpemu.host.bridges.launch import Launch, Why

def end_when_ready():
    while not os.path.exists("ready"):
        time.sleep(0.01)
    with server.loop:
        program.end(Why.UNTIL)

how, script = sys.argv[1:]
processes.adopt_orphans()
programs.GRACE = 1 if "hang" in script else 30
with closing(load_board("pico")) as circuit, serve_in_background(circuit, ()) as server:
    launch = Launch(supervise=how == "supervisor", program_clock=how == "program clock", until=10**9)
    program = programs.Program(["sh", "-c", script], server, launch, stdout=sys.stderr)
    if not launch.program_clock:
        threading.Thread(target=end_when_ready, daemon=True).start()
    sys.stdout.buffer.write(pickle.dumps(program.run()))
"""


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    source = tmp_path_factory.mktemp("exits") / "host.c"
    source.write_text(HOST)
    return built(source, source.parent, "cc", "-w")


@pytest.fixture(params=["library", "supervisor", "program clock"])
def ending_of(request, host, tmp_path):
    def run(script):
        command = [sys.executable, "-c", RUNNER, request.param, script.replace("host", str(host))]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=PATIENCE)
        assert done.returncode == 0, done.stderr.decode()
        return pickle.loads(done.stdout)

    return run


@pytest.mark.parametrize(
    ("script", "signal"),
    [
        ("exec host worker wait", "SIGSEGV"),
        ("exec host worker see wait", "SIGSEGV"),
        ("exec host system", "SIGBUS"),
        ("host abort | cat", "SIGABRT"),
        ("host serve abort | cat; true", "SIGABRT"),
    ],
)
def test_a_crashed_child_is_named_once(ending_of, script, signal):
    ending = ending_of(script)
    (crash,) = ending.crashed
    assert crash.endswith(f" crashed with {signal}") and not ending.failure


def test_a_worker_that_nobody_reaps_is_seen(ending_of):
    assert ending_of("exec host worker see serve 143").crashed[0].endswith("host crashed with SIGSEGV")


@pytest.mark.parametrize("script", ["host detach abort", "host detach serve abort"])
def test_a_daemon_that_aborts_has_failed(ending_of, script):
    ending = ending_of(script)
    assert (ending.failure, ending.crashed) == ("it crashed with SIGABRT", ())


@pytest.mark.parametrize("script", ["host detach serve 3", "host serve 3 | cat", "trap : TERM; host serve 3 | cat"])
def test_the_hosts_answer_to_sigterm_is_the_programs(ending_of, script):
    ending = ending_of(script)
    assert (ending.code, ending.code_of, ending.was_killed) == (3, "host", False)


@pytest.mark.parametrize("script", ["host detach serve", "false; yes | host serve | tee log"])
def test_a_good_host_is_clean(ending_of, tmp_path, script):
    ending = ending_of(script)
    assert ending.code in (0, -15) and not (ending.crashed or ending.was_killed)
    assert "log" not in script or (tmp_path / "log").read_text() == "shutting down\n"


@pytest.mark.slow
@pytest.mark.parametrize("script", ["host detach serve hang", "host serve hang | cat"])
def test_a_host_that_outlives_sigterm_was_killed(ending_of, script):
    assert ending_of(script).was_killed
