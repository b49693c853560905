/* Passes of the mass balance that numpy would make in several steps. */
#include "kernels.h"

/* Sets differences = factors * (values[low] - values[high]) * weights[low] * weights[high]. NULL stands for ones. */
void weighted_differences(int count, const int *low, const int *high, const double *values, const double *weights,
                          const double *factors, double *restrict differences) {
  for (int k = 0; k < count; k++) {
    double difference = values[low[k]] - values[high[k]];
    if (weights) difference = difference * weights[low[k]] * weights[high[k]];
    differences[k] = factors ? difference * factors[k] : difference;
  }
}

/* Moves each rate from its low end's total to its high end's, where that end is below `rows`.
   Returns the sum of the rates without sign. */
double add_net_inflow(int count, const int *low, const int *high, const double *rates, int rows, double *restrict totals) {
  double sum = 0;
  for (int k = 0; k < count; k++) {
    if (low[k] < rows) totals[low[k]] -= rates[k];
    if (high[k] < rows) totals[high[k]] += rates[k];
    sum += fabs(rates[k]);
  }
  return sum;
}

/* Gives the sums of |residual| and of the residual, and the largest |residual| / diagonal and |increment - update|.
   `update` may be NULL. A NaN shows in the sums. */
VECTORIZED void residual_norms(int rows, const double *residual, const double *diagonal, const double *increment,
                               const double *update, double *norms) {
  double total = 0, net = 0, worst = 0, largest = 0;
  double share = update ? 1 : 0;
  if (!update) update = increment;
#pragma omp simd reduction(+ : total, net) reduction(max : worst, largest)
  for (int i = 0; i < rows; i++) {
    double error = fabs(residual[i]) / diagonal[i], change = fabs(increment[i] - share * update[i]);
    total += fabs(residual[i]);
    net += residual[i];
    worst = error > worst ? error : worst;
    largest = change > largest ? change : largest;
  }
  norms[0] = total;
  norms[1] = net;
  norms[2] = worst;
  norms[3] = largest;
}

/* Turns unknowns into potentials, in place, and gives the densities. See HydrostaticState for the formulas. */
VECTORIZED void potential_and_density(int count, double compressibility, const double *restrict at_rest,
                                      double *restrict values, double *restrict density) {
  for (int i = 0; i < count; i++) {
    double compression = at_rest[i] * values[i] * compressibility + 1;
    values[i] /= compression;
    density[i] = compression * at_rest[i];
  }
}

/* Sums the series whose first term is x, and whose term k + 1 is term k times x * (b - k * a) / (k + 1).
   `b` has a value for each entry if `b_varies`, and otherwise one for all. */
VECTORIZED void growth_series(int count, int terms, double a, const double *b, bool b_varies, const double *restrict x,
                              double *restrict sums) {
  enum { BLOCK = 512 };
  for (int first = 0; first < count; first += BLOCK) {
    int end = smaller(first + BLOCK, count);
    for (int i = first; i < end; i++) sums[i] = x[i];
    for (int k = terms - 1; k > 0; k--) {
      double shift = k * a, share = 1.0 / (k + 1);
      if (b_varies) {
        for (int i = first; i < end; i++) sums[i] = x[i] * (1 + sums[i] * (b[i] - shift) * share);
      } else {
        double factor = (b[0] - shift) * share;
        for (int i = first; i < end; i++) sums[i] = x[i] * (1 + sums[i] * factor);
      }
    }
  }
}
