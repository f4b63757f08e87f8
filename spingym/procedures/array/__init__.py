"""The steps that take an accumulation-mode row of dots from 0 V to one carrier each, with tuned couplings."""
