"""What talks to running nodes: new references, playing a bag, and the live page."""
