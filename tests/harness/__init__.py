"""What the black-box tests share: real stacks, and clients that have no code in common with the product."""
