/* Preloaded into a rank, this copies all that it writes to its sockets into the file sent-RANK. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/uio.h>
#include <unistd.h>

ssize_t writev(int socket, const struct iovec *parts, int count) {
    ssize_t (*real)(int, const struct iovec *, int) = dlsym(RTLD_NEXT, "writev");
    char name[64];
    snprintf(name, sizeof name, "sent-%s", getenv("OMPI_COMM_WORLD_RANK"));
    int copy = open(name, O_WRONLY | O_CREAT | O_APPEND, 0600);
    real(copy, parts, count);
    close(copy);
    return real(socket, parts, count);
}
