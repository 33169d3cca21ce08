# Changes nothing: experiments and methods are written at their paper's size.
