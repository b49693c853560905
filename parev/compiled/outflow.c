/* What the outflow of some cells carries during one step of advection. outflow.py has the same in numpy. */
#include "kernels.h"

/* See Outflow for the fields. A vector's components lie one whole array after another. */
typedef struct {
  int count, dimension;
  double step;
  const int *rows, *starts, *members, *member_levels;
  const double *weights, *moments, *mixes, *fresh, *inflow;
  const int *edge_starts, *edges;
  const double *arms, *volumes;
} Outflow;

static inline double least(double a, double b) { return a < b ? a : b; }
static inline double most(double a, double b) { return a > b ? a : b; }
static inline double clipped(double value, double low, double high) { return least(most(value, low), high); }

void predict_outflow(const Outflow *o, const double *c, const double *since_start, const double *entering,
                     const double *capacity, double *trend, double *gain, double *carried, double *carried_trend) {
  size_t num_members = o->starts[o->count], num_edges = o->edge_starts[o->count];
  for (int i = 0; i < o->count; i++) {
    int row = o->rows[i];
    double own = c[row], below = own, above = own, gradient[3] = {0, 0, 0};
    for (int k = o->starts[i]; k < o->starts[i + 1]; k++) {
      double value = c[o->members[k]];
      below = least(below, value);
      above = most(above, value);
      value += trend[o->members[k]] * since_start[o->member_levels[k]];
      for (int a = 0; a < o->dimension; a++) gradient[a] += o->weights[a * num_members + k] * value;
    }
    if (o->fresh[i] > 0) {
      below = least(below, entering[i] / o->fresh[i]);
      above = most(above, entering[i] / o->fresh[i]);
    }
    below -= own;
    above -= own;
    double from_outside = entering[i] - o->fresh[i] * own, rate = o->mixes[i] * from_outside;
    for (int a = 0; a < o->dimension; a++) rate -= o->moments[(size_t)a * o->count + i] * gradient[a];
    rate = capacity[i] > 0 ? rate / capacity[i] : 0;

    double removed = 0;
    for (int k = o->edge_starts[i]; k < o->edge_starts[i + 1]; k++) {
      double excess = o->step / 2 * rate;
      for (int a = 0; a < o->dimension; a++) excess += gradient[a] * o->arms[a * num_edges + k];
      carried[o->edges[k]] = excess = clipped(excess, below, above);
      removed += o->volumes[k] * excess;
    }
    double room = most(capacity[i] - o->inflow[i], 0), allowed = clipped(removed, -room * above, -room * below);
    double share = allowed == removed ? 1 : allowed / removed;
    trend[row] = rate = clipped(share * rate, below / o->step, above / o->step);
    gain[row] += o->step * from_outside - allowed;
    for (int k = o->edge_starts[i]; k < o->edge_starts[i + 1]; k++) {
      double excess = share * carried[o->edges[k]];
      double steepest = 2 / o->step * most(least(above - excess, excess - below), 0);
      carried[o->edges[k]] = own + excess;
      carried_trend[o->edges[k]] = clipped(rate, -steepest, steepest);
    }
  }
}
