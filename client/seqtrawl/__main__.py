from seqtrawl.cli.main import main

main()
