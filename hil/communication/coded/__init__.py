"""The coded link: OFDM frames of LDPC blocks, which take turns with the sensing bursts."""
