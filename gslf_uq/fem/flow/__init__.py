"""The flow equation −∇·(a∇u) = f: its data, solutions, indicators and quantities."""
