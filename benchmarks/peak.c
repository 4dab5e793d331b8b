/* What one core can do with AVX2, for benchmarks/scaling.py to hold the kernel against. */
#include <immintrin.h>

/* 48 multiply-adds a round, in enough independent chains to hide their latency. */
double multiply_add(long rounds) {
    __m256d sums[12], factor = _mm256_set1_pd(0.5), total = factor;
    for (int k = 0; k < 12; k++) sums[k] = _mm256_set1_pd(k);
    for (long i = 0; i < rounds; i++)
        for (int k = 0; k < 12; k++) sums[k] = _mm256_fmadd_pd(sums[k], factor, factor);
    for (int k = 0; k < 12; k++) total += sums[k];
    return total[0];
}

/* Reads and writes back `count` aligned doubles a round. */
void rewrite(double *data, long count, long rounds) {
    volatile __m256d *vectors = (__m256d *)data;
    for (long i = 0; i < rounds; i++)
        for (long j = 0; j < count / 4; j++) vectors[j] += _mm256_set1_pd(1);
}
