#pragma once
#include "kernels.h"

/* The strong couplings of a matrix, in compressed rows. Values are divided by their row's diagonal. */
typedef struct {
  int rows;
  int *start;
  int *column;
  float *value;
  double *weak;   /* by row: the sum of all other entries, with the diagonal */
  bool *is_alone; /* by row: whether the smoother solves it without help */
} Strength;
