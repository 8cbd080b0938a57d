"""Which multiplier does which product on which clock. hdl/ builds what is planned here."""
