"""Low-frequency noise and telegraph traces, through a current amplifier and an FFT analyzer."""
