/* What one core can do with its widest vectors, for benchmarks/scaling.py to hold the kernel against. */
#ifdef __AVX512F__
#define WIDTH 8
#else
#define WIDTH 4
#endif
typedef double vec __attribute__((vector_size(8 * WIDTH)));

/* So many multiply-adds, in enough independent chains to hide their latency. */
double multiply_add(long count) {
    vec sums[12], factor = 0.5 - (vec){0}, total = factor;
    for (int k = 0; k < 12; k++) sums[k] = factor * (double)(k + 3);
    for (long i = 0; i < count / (12 * WIDTH); i++)
        for (int k = 0; k < 12; k++) sums[k] = sums[k] * factor + factor;
    for (int k = 0; k < 12; k++) total += sums[k];
    return total[0];
}

/* Reads and writes back `count` aligned doubles a round. */
void rewrite(double *data, long count, long rounds) {
    volatile vec *vectors = (vec *)data;
    for (long i = 0; i < rounds; i++)
        for (long j = 0; j < count / WIDTH; j++) vectors[j] += 1.0;
}
