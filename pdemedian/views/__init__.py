"""What goes into a folder beside a result: its picture, and its median laid out like the inputs."""
