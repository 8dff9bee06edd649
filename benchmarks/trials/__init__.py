"""What it takes to try a deployment: other nodes, a camera, a network. The tests use it too."""
