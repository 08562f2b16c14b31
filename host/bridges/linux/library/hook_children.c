/* Only a parent learns how its child ended. So when one reaps a child that failed, a line is added to the file that
 * DLPEMU_EXITS names, for exits.py: the child's ID, its exit code or minus its signal, and the parent's name. */
#include "library.h"

#include <limits.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

static char path[PATH_MAX];

static void note(pid_t child, int code)
{
    char name[17] = "", line[64];
    int before = errno;
    long fd = code && *path ? syscall(SYS_openat, AT_FDCWD, path, O_WRONLY | O_APPEND | O_CLOEXEC) : -1;
    if (fd >= 0) {
        prctl(PR_GET_NAME, name);
        syscall(SYS_write, fd, line, snprintf(line, sizeof line, "%d %d %s\n", child, code, name));
        syscall(SYS_close, fd);
    }
    errno = before;
}

static int noted(pid_t child, int status)
{
    if (status != -1)
        note(child, WIFSIGNALED(status) ? -WTERMSIG(status) : WIFEXITED(status) ? WEXITSTATUS(status) : 0);
    return status;
}

HOOK(pid_t, wait4, pid_t which, int *status, int options, struct rusage *usage)
{
    int own;
    status = status ? status : &own;
    pid_t child = REAL(wait4)(which, status, options, usage);
    if (child > 0)
        noted(child, *status);
    return child;
}

HOOK(pid_t, wait, int *status) { return hook_wait4(-1, status, 0, NULL); }
HOOK(pid_t, wait3, int *status, int options, struct rusage *usage) { return hook_wait4(-1, status, options, usage); }
HOOK(pid_t, waitpid, pid_t which, int *status, int options) { return hook_wait4(which, status, options, NULL); }

HOOK(int, waitid, idtype_t kind, id_t which, siginfo_t *info, int options)
{
    siginfo_t own;
    info = info ? info : &own;
    int result = REAL(waitid)(kind, which, info, options);
    if (result == 0 && info->si_pid && info->si_code >= CLD_EXITED && info->si_code <= CLD_DUMPED)
        note(info->si_pid, info->si_code == CLD_EXITED ? info->si_status : -info->si_status);
    return result;
}

/* The C library's own do not wait through the hooks. */
HOOK(int, system, const char *command) { return command ? noted(0, REAL(system)(command)) : REAL(system)(command); }
HOOK(int, pclose, FILE *pipe) { return noted(0, REAL(pclose)(pipe)); }

/* The program may change its environment. A handler of SIGCHLD waits, and looking a symbol up is not safe there. */
__attribute__((constructor)) static void start(void)
{
    int before = errno, no_such_options = -1;
    const char *given = getenv("DLPEMU_EXITS");
    strncpy(path, given ? given : "", sizeof path - 1);
    hook_wait4(-1, NULL, no_such_options, NULL);
    hook_waitid(P_ALL, 0, NULL, no_such_options);
    errno = before;
}
