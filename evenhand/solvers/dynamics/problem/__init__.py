"""What is asked: the panel, its objectives, the settings, and the linear system that is sought."""
