"""Filter banks: wavelets on the interval, wavelet packets, and the sliding cosine transform."""
