"""The network that imitates the teacher."""
