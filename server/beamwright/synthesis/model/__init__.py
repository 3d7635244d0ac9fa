"""What an array radiates: geometry, element patterns and hardware states."""
