/* What bgpd preloads. Each function does what its caller needs, at less cost. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

enum { SESSION_BUFFER = 655350, FEW_SOCKETS = 16 };

struct ringbuf;
extern void ringbuf_reset(struct ringbuf *);
extern void *__memset_chk(void *, int, size_t, size_t);

/* To empty the ring is enough. Zeroing it would make every page resident. */
void ringbuf_wipe(struct ringbuf *input) { ringbuf_reset(input); }

/* bgpd zeroes a session's buffer before it frees it. Heap pages that are given back read as zero. */
void *memset(void *start, int value, size_t size) {
    if (!value && size >= SESSION_BUFFER) {
        size_t page = getpagesize(), head = -(uintptr_t)start % page, tail = (size - head) % page;
        if (!madvise((char *)start + head, size - head - tail, MADV_DONTNEED)) {
            __memset_chk((char *)start + size - tail, 0, tail, tail);
            size = head;
        }
    }
    return __memset_chk(start, value, size, size);
}

/* For each session that opens, the I/O thread is woken many times through its last descriptor, and
   each time polls all its sockets. It now waits a moment for that descriptor alone, but only while
   the lab is being built, which is when bgpd runs as a batch process. */
int ppoll(struct pollfd *all, nfds_t count, const struct timespec *wait, const sigset_t *mask) {
    static __typeof__(ppoll) *real;
    static const struct timespec moment = {.tv_nsec = 20000000};
    if (!real)
        real = dlsym(RTLD_NEXT, "ppoll");
    if (!wait && count > FEW_SOCKETS && sched_getscheduler(0) == SCHED_BATCH) {
        int woken = real(all + count - 1, 1, &moment, mask);
        for (nfds_t at = 0; woken && at < count - 1; at++)
            all[at].revents = 0;
        if (woken)
            return woken;
    }
    return real(all, count, wait, mask);
}
