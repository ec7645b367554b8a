"""How each family of chips is planned. A chip is data; a protocol is a family."""
