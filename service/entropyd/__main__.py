"""`python -m entropyd`"""

from entropyd.cli import main

if __name__ == "__main__":
    main()
