"""Filter banks: wavelets on the interval, wavelet packets, and the cosine transform."""
