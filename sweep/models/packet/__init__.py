"""Sessions that send packets to one server in continuous time (Burman–Smith, Çağlar et al.)."""
