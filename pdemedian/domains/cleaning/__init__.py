"""From the cells that a file lists to simplices that can be solved on."""
