/* Sparse matrices in slices of eight rows, which one vector instruction works on at once. */
#pragma once
#include "kernels.h"

enum { LANES = 8 };

/* One entry of each row of a slice, in four bytes. A row with no entry left has the value 0.
   A value is the upper half of a float (a bfloat16) in a matrix, and a multiple of 1 / WEIGHT_ONE in an interpolation. */
typedef struct {
  int base;
  uint16_t offset[LANES]; /* of the entry's column, from the base */
  uint16_t value[LANES];
} Bundle;

typedef struct {
  int slices;
  int *start;
  Bundle *bundles;
} Sliced;
