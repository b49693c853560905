/* What all the kernels share. None communicates, and none keeps a pointer after it returns. */
#pragma once
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

/* The function is compiled twice, and the loader picks the version that the processor can run. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
#if __has_attribute(target_clones)
#define VECTORIZED __attribute__((target_clones("avx2", "default")))
#endif
#endif
#ifndef VECTORIZED
#define VECTORIZED
#endif
#define INLINE static inline __attribute__((always_inline))

/* Returned in place of a count. */
enum { NO_MEMORY = -1, NO_ROOM = -2 };

/* A matrix in compressed rows. */
typedef struct {
  int rows;
  int *start;
  int *column;
  double *value;
} Csr;

#define FOR_ROW(k, matrix, i) for (int k = (matrix)->start[i], k##_end = (matrix)->start[(i) + 1]; k < k##_end; k++)

/* Interpolation weights are whole multiples of 1 / WEIGHT_ONE. */
#define WEIGHT_ONE 32768

INLINE int smaller(int a, int b) { return a < b ? a : b; }
INLINE int larger(int a, int b) { return a > b ? a : b; }

/* Zeroed memory, or NULL. There is one item to spare, for loops that write before they know whether to keep. */
INLINE void *allocate(size_t count, size_t size) { return calloc(count + 1, size); }
