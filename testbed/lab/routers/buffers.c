/* What bgpd preloads. Each function does what its caller needs, at less cost.
   None may delay bgpd's I/O thread: FRR 8.4 ends a session that comes up with a write pending. */
#define _GNU_SOURCE
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

enum { SESSION_BUFFER = 655350 };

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
