"""From one lowered problem to one verified plan. `pipeline` lists each method's stages."""
