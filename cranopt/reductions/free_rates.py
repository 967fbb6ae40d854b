def applies(problem, request):
    return False
