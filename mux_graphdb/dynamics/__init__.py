"""What happens on a reconstruction: samples, their properties, percolation, walks and spreading."""
