"""What is asked: regions, the main lobe, ceilings, the band and the scan range."""
