"""The files of the Heidelberg MCTDHB package: its jobs, its text states and its NO_PR.out."""
