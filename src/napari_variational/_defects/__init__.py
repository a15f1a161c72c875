"""What an instrument adds to an image besides noise. `order` lists the defects and walks them."""
