"""The methods that keep a list of joint hypotheses: the GLMB filter and the Gibbs smoother."""
