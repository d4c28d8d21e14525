"""Results and layers, as geoinv stores them."""
