// Preloaded, a file system that offers no locks, and notes who opens which file for writing.
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int flock(int file, int operation) {
    errno = ENOLCK;
    return -1;
}

int open(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = va_arg(rest, int);
    va_end(rest);
    if (flags & (O_WRONLY | O_RDWR)) {
        int notes = openat(AT_FDCWD, getenv("WRITERS"), O_WRONLY | O_CREAT | O_APPEND, 0600);
        dprintf(notes, "%d %s\n", getpid(), path);
        close(notes);
    }
    return openat(AT_FDCWD, path, flags, mode);
}

int open64(const char *, int, ...) __attribute__((alias("open")));
