"""What looks wrong with a result, judged without a clean image."""
