"""Integer arithmetic that gives every processor the same bits: logarithms and rates."""
