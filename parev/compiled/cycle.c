/* The steps of a multigrid cycle, in single precision. Their speed is that of memory, so each reads in one direction. */
#include "slices.h"

typedef float Floats __attribute__((vector_size(4 * LANES), aligned(4)));
typedef int32_t Integers __attribute__((vector_size(4 * LANES)));
typedef uint32_t Words __attribute__((vector_size(4 * LANES)));
#define SLICE(vector, s) (*(Floats *)((vector) + (size_t)(s) * LANES))

/* Vectors are by place. */
typedef struct {
  Sliced lower, upper;
  float *inverse; /* of the diagonal */
  float *right_side, *solution, *residual;
} Level;

enum { FORWARD = 1, BACKWARD = -1, PREFETCHED = 40 };

/* Far from a source the values fade into denormal numbers, on which some processors are a hundred times slower. */
#ifdef __SSE2__
#include <xmmintrin.h>
INLINE unsigned flush_denormals(void) {
  unsigned mode = _mm_getcsr();
  _mm_setcsr(mode | 0x8040);
  return mode;
}
INLINE void restore_denormals(unsigned mode) { _mm_setcsr(mode); }
#else
INLINE unsigned flush_denormals(void) { return 0; }
INLINE void restore_denormals(unsigned mode) { (void)mode; }
#endif

/* Adds one slice of matrix * x to `sum`. Weights are left multiplied by WEIGHT_ONE. */
INLINE void add_product(Floats *sum, const Sliced *matrix, int s, const float *x, int direction, bool has_weights) {
  int count = matrix->start[s + 1] - matrix->start[s];
  int k = direction == FORWARD ? matrix->start[s] : matrix->start[s + 1] - 1;
  for (; count; count--, k += direction) {
    const Bundle *bundle = matrix->bundles + k;
    __builtin_prefetch((const void *)((uintptr_t)bundle + direction * PREFETCHED * sizeof(Bundle)));
    const uint16_t *at = bundle->offset, *v = bundle->value;
    const float *y = x + bundle->base;
    Words bits = {v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7]};
    Floats values = has_weights ? __builtin_convertvector((Integers)bits, Floats) : (Floats)(bits << 16);
    *sum += values * (Floats){y[at[0]], y[at[1]], y[at[2]], y[at[3]], y[at[4]], y[at[5]], y[at[6]], y[at[7]]};
  }
}

/* A forward Gauss-Seidel sweep from zero, and its residual, which is -upper * solution. */
VECTORIZED void smooth_forward(const Level *given) {
  const Level level = *given;
  unsigned mode = flush_denormals();
  for (int s = 0; s < level.lower.slices; s++) {
    Floats sum = {0};
    add_product(&sum, &level.lower, s, level.solution, FORWARD, false);
    SLICE(level.solution, s) = (SLICE(level.right_side, s) - sum) * SLICE(level.inverse, s);
  }
  for (int s = level.upper.slices; s--;) {
    Floats sum = {0};
    add_product(&sum, &level.upper, s, level.solution, BACKWARD, false);
    SLICE(level.residual, s) = -sum;
  }
  restore_denormals(mode);
}

/* A backward Gauss-Seidel sweep. */
VECTORIZED void smooth_backward(const Level *given) {
  const Level level = *given;
  unsigned mode = flush_denormals();
  for (int s = level.lower.slices; s--;) {
    Floats before = {0}, after = {0};
    add_product(&before, &level.lower, s, level.solution, BACKWARD, false);
    add_product(&after, &level.upper, s, level.solution, BACKWARD, false);
    SLICE(level.solution, s) = (SLICE(level.right_side, s) - before - after) * SLICE(level.inverse, s);
  }
  restore_denormals(mode);
}

/* Sets `result` to weights * x, or adds that to it. */
VECTORIZED void transfer(const Sliced *given, const float *x, bool adds, float *result) {
  const Sliced weights = *given;
  unsigned mode = flush_denormals();
  for (int s = 0; s < weights.slices; s++) {
    Floats sum = {0};
    add_product(&sum, &weights, s, x, FORWARD, true);
    sum *= 1.0f / WEIGHT_ONE;
    SLICE(result, s) = adds ? SLICE(result, s) + sum : sum;
  }
  restore_denormals(mode);
}

VECTORIZED void to_places(int rows, const int *place, double scale, const double *by_row, float *by_place) {
  unsigned mode = flush_denormals();
  for (int i = 0; i < rows; i++) by_place[place[i]] = (float)(scale * by_row[i]);
  restore_denormals(mode);
}

VECTORIZED void to_rows(int rows, const int *place, double scale, const float *by_place, double *by_row) {
  for (int i = 0; i < rows; i++) by_row[i] = scale * by_place[place[i]];
}
