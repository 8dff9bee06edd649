"""The stages as ROS 2 nodes. `graph`, `names`, `namespace` and `supervisor` need no ROS."""
