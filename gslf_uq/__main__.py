from gslf_uq.cli import main

main()
