"""The DP3252 and its sister chips, which store gray words and do the PWM themselves."""
