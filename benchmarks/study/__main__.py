"""Worker processes cannot import a package's __main__, so the study's functions are in command.py."""

from benchmarks.study.command import main

if __name__ == "__main__":
    main()
