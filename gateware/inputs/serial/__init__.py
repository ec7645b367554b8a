"""The serial link: Adalight, TPM2 and control messages, told apart by their headers."""
