/* Arithmetic in double precision on `count` vectors of `size` floats, stored one after the other.
   Each kernel takes a block of all the vectors at a time, so that it reads memory only once. */
#include "kernels.h"

enum { BLOCK = 2048 };

INLINE double dot(int size, const float *vector, const double *x) {
  double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(16)
  for (int i = 0; i < size; i++) sum += vector[i] * x[i];
  return sum;
}

/* Adds each vector's product with x to `products`. */
VECTORIZED void basis_products(int count, int size, const float *basis, const double *x, double *products) {
  for (int first = 0; first < size; first += BLOCK) {
    for (int v = 0; v < count; v++) {
      products[v] += dot(smaller(BLOCK, size - first), basis + (size_t)v * size + first, x + first);
    }
  }
}

/* Adds a weighted sum of the vectors to x. */
VECTORIZED void basis_combination(int count, int size, const float *basis, const double *weights, double *restrict x) {
  for (int first = 0; first < size; first += BLOCK) {
    for (int v = 0; v < count; v++) {
      const float *vector = basis + (size_t)v * size;
      double weight = weights[v];
      for (int i = first; i < smaller(first + BLOCK, size); i++) x[i] += weight * vector[i];
    }
  }
}

/* Adds basis * diag(diagonal) * transposed basis to the lower triangle of `gram`. */
VECTORIZED void basis_gram(int count, int size, const float *basis, const double *diagonal, double *gram) {
  double weighted[BLOCK / 4];
  for (int first = 0; first < size; first += BLOCK / 4) {
    int length = smaller(BLOCK / 4, size - first);
    for (int v = 0; v < count; v++) {
      for (int i = 0; i < length; i++) weighted[i] = diagonal[first + i] * basis[(size_t)v * size + first + i];
      for (int w = 0; w <= v; w++) gram[v * count + w] += dot(length, basis + (size_t)w * size + first, weighted);
    }
  }
}
