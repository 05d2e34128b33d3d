"""The variational posterior of one model, and the block updates that maximise its bound."""
