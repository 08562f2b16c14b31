/* A host for gdb: two threads that poll the DLPA3000, a library that is loaded late, and a child. */
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static int spi, rounds;

double half(int number) { return number / 2.0; }

static int read_id(void)
{
    unsigned char bytes[2];
    if (read(spi, bytes, sizeof bytes) != sizeof bytes)
        abort();
    return bytes[1];
}

static void *poll_chip(void *unused)
{
    for (int i = 0; i < 3; i++) {
        usleep(10000);
        read_id();
    }
    return unused;
}

static void in_child(void) { _exit(read_id() != 0xD3); }
static void wait_in_vain(void) { sleep(100); }

int main(int count, char **arguments)
{
    const char *how = arguments[count - 1];
    pthread_t poller;
    int status;
    spi = open("/dev/spidev2.0", O_RDWR);
    pthread_create(&poller, NULL, poll_chip, NULL);
    for (; rounds < 3; rounds++) {
        usleep(10000);
        int id = read_id();
        printf("id %X\n", id);
    }
    pthread_join(poller, NULL);
    if (!fork())
        in_child();
    wait(&status);
    status |= system("true");
    double (*root)(double) = dlsym(dlopen("libm.so.6", RTLD_NOW), "cbrt");
    if (!strcmp(how, "crash"))
        *(volatile int *)0 = 0;
    if (!strcmp(how, "sleep"))
        wait_in_vain();
    if (!strcmp(how, "deadlock"))
        pause();
    if (!strcmp(how, "input"))
        puts("reading"), fflush(stdout), getchar();
    return status || root(8) < 1;
}
