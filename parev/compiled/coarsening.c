/* Chooses the coarse points of a multigrid level, by the first pass of Ruge and Stueben. */
#include "strength.h"

/* A coupling is strong if it is at least `threshold` times its row's most negative one. A row is alone if its sum is
   over `dominance` times its diagonal. `far` has the least and the sum of each row's entries on other ranks, or is NULL. */
int find_strong(const Csr *matrix, const double *far, double threshold, double dominance, Strength *strong) {
  int count = 0;
  for (int i = 0; i < matrix->rows; i++) {
    double least = far ? far[2 * (size_t)i] : 0;
    double sum = far ? far[2 * (size_t)i + 1] : 0;
    double diagonal = 0;
    FOR_ROW(k, matrix, i) {
      double value = matrix->value[k];
      least = value < least ? value : least;
      diagonal = matrix->column[k] == i ? value : diagonal;
      sum += value;
    }
    strong->start[i] = count;
    strong->is_alone[i] = sum > dominance * diagonal || least == 0;
    double inverse = 1 / diagonal;
    if (!strong->is_alone[i]) {
      FOR_ROW(k, matrix, i) {
        /* Writing every entry, and counting only the strong, avoids a branch that cannot be predicted. */
        int is_strong = matrix->value[k] <= threshold * least;
        strong->column[count] = matrix->column[k];
        strong->value[count] = (float)(matrix->value[k] * inverse);
        count += is_strong;
        sum -= is_strong * matrix->value[k];
      }
    }
    strong->weak[i] = sum * inverse;
  }
  return strong->start[matrix->rows] = count;
}

enum { OPEN, COARSE, FINE, LEFT_OVER };
enum { TOP_SCORE = 255 };

/* The open points of one chunk, in a ring for each score. The ring of score s has its head at index `heads + s`. */
typedef struct {
  int heads;
  int best;
  int *next;
  int *previous;
  uint8_t *score;
} Queue;

INLINE void leave_queue(Queue *queue, int i) {
  queue->next[queue->previous[i]] = queue->next[i];
  queue->previous[queue->next[i]] = queue->previous[i];
}

INLINE void join_queue(Queue *queue, int i) {
  int head = queue->heads + queue->score[i];
  queue->next[i] = head;
  queue->previous[i] = queue->previous[head];
  queue->next[queue->previous[head]] = i;
  queue->previous[head] = i;
  queue->best = larger(queue->best, queue->score[i]);
}

INLINE void change_score(Queue *queue, int i, int change, bool is_queued) {
  int score = queue->score[i] + change;
  if (score < 0 || score > TOP_SCORE) return;
  queue->score[i] = (uint8_t)score;
  if (is_queued) {
    leave_queue(queue, i);
    join_queue(queue, i);
  }
}

/* Fills `dependents` with the points that each point strongly influences. Its starts must be zero. */
static void transpose(const Strength *strong, Csr *dependents) {
  int *start = dependents->start;
  for (int k = 0; k < strong->start[strong->rows]; k++) start[strong->column[k] + 2]++;
  for (int i = 0; i < strong->rows; i++) start[i + 2] += start[i + 1];
  for (int i = 0; i < strong->rows; i++) {
    FOR_ROW(k, strong, i) dependents->column[start[strong->column[k] + 1]++] = i;
  }
}

/* Again and again, the point that most others need becomes coarse, and those others become fine. */
static void split_chunk(const Strength *strong, const Csr *dependents, int first, int end, Queue *queue, uint8_t *state) {
  queue->best = 0;
  for (int head = queue->heads; head <= queue->heads + TOP_SCORE; head++) queue->next[head] = queue->previous[head] = head;
  for (int i = first; i < end; i++) {
    if (state[i] == OPEN) join_queue(queue, i);
  }
  while (queue->best > 0) {
    int i = queue->next[queue->heads + queue->best];
    if (i >= queue->heads) {
      queue->best--;
      continue;
    }
    leave_queue(queue, i);
    state[i] = COARSE;
    FOR_ROW(k, dependents, i) {
      int fine = dependents->column[k];
      if (state[fine] != OPEN) continue;
      state[fine] = FINE;
      if (fine < end) leave_queue(queue, fine);
      FOR_ROW(l, strong, fine) {
        int j = strong->column[l];
        if (state[j] == OPEN) change_score(queue, j, +1, j < end);
      }
    }
    FOR_ROW(k, strong, i) {
      int j = strong->column[k];
      if (state[j] == OPEN) change_score(queue, j, -1, j < end);
    }
  }
  for (int i = first; i < end; i++) {
    if (state[i] == OPEN) state[i] = LEFT_OVER;
  }
}

static bool is_within_two_steps_of_coarse(const Strength *strong, const uint8_t *state, int i) {
  FOR_ROW(k, strong, i) {
    int j = strong->column[k];
    if (state[j] == COARSE) return true;
    FOR_ROW(l, strong, j) {
      if (state[strong->column[l]] == COARSE) return true;
    }
  }
  return false;
}

/* Gives each point its number on the coarse level, or -1, and returns how many are coarse.
   It takes `chunk` points at a time, so that the queue stays in the cache. */
int choose_coarse(const Strength *strong, int chunk, int *coarse) {
  int n = strong->rows;
  Csr dependents = {n, allocate(n + 1, sizeof(int)), allocate(strong->start[n], sizeof(int)), NULL};
  Queue queue = {n, 0, allocate(n + TOP_SCORE, sizeof(int)), allocate(n + TOP_SCORE, sizeof(int)), allocate(n, 1)};
  uint8_t *state = allocate(n, 1);
  int count = NO_MEMORY;
  if (dependents.start && dependents.column && queue.next && queue.previous && queue.score && state) {
    transpose(strong, &dependents);
    for (int i = 0; i < n; i++) {
      state[i] = strong->is_alone[i] ? FINE : OPEN;
      queue.score[i] = (uint8_t)smaller(dependents.start[i + 1] - dependents.start[i], TOP_SCORE);
    }
    for (int first = 0; first < n; first += chunk) {
      split_chunk(strong, &dependents, first, smaller(first + chunk, n), &queue, state);
    }
    count = 0;
    for (int i = 0; i < n; i++) {
      if (state[i] == LEFT_OVER) state[i] = is_within_two_steps_of_coarse(strong, state, i) ? FINE : COARSE;
      coarse[i] = state[i] == COARSE ? count++ : -1;
    }
  }
  free(dependents.start);
  free(dependents.column);
  free(queue.next);
  free(queue.previous);
  free(queue.score);
  free(state);
  return count;
}
