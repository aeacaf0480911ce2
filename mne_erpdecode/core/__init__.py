"""What all methods share: inputs, folds, scores, permutations, maps, storage."""
